"""The files of benchmark, load-testing and telemetry tools, each read by its own specification."""
