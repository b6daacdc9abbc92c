"""The methods, one to a file. `registry` lists them and `base` says what each provides."""
