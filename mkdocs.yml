site_name: tailcore
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site opens from disk
theme:
  name: readthedocs
  highlightjs: false  # it loads from another host; Pygments colours the code instead
extra_css: [site.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, so that the core need not be built
            docstring_style: numpy
            docstring_options: {warnings: false}  # one entry may describe several arguments
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - migrating.md
  - Tasks: [floods.md, monitor.md, latency.md, comparing.md, groups.md, finance.md, insurance.md, process-control.md, embedding.md, command-line.md, files.md]
  - Methods: [default-method.md, order.md, censored.md, priors.md, gev.md, regions.md, bulletin-17c.md, tolerance.md, nonstationary.md, dependence.md, tails.md, fixed-k.md, moments.md]
  - Evidence: [choosing.md, doubts.md, study.md, papers.md, performance.md]
  - Reference: [api.md, docstrings.md, formats.md, glossary.md, contributing.md, architecture.md]
