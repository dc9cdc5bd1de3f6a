"""One reader for each family of file formats. Each turns a file into `Records`."""
