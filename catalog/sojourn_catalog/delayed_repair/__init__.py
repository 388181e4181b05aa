"""Liu and Deng (2016): repairs that start late and are interrupted."""
