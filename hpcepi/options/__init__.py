"""How options are declared. Each layer declares its options in a module that loads no heavy library."""
