"""The tables of each kind of result: a module named after its class, with a function `blocks`."""
