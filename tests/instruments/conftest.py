from tests.emt.conftest import equal, meshed, swinging, variant

__all__ = ["equal", "meshed", "swinging", "variant"]
