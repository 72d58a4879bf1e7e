"""Matrix files, one format a module, over one way to read text and one way to write a file."""
