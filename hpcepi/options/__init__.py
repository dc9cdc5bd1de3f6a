"""How options are declared. Each layer declares its own, in a module that loads no heavy library."""
