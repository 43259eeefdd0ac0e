"""Tables and figures. Each is first built as data, a `Table` or a `Chart`, and then written."""
