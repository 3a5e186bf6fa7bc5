"""Tables in: each kind of file as sheets of named columns."""
