"""One module for each paper whose simulation study is reproduced."""
