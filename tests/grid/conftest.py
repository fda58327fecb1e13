from tests.emt.conftest import equal, grid_file, variant

__all__ = ["equal", "grid_file", "variant"]
