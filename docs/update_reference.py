from docs.public_api import public_modules

__all__ = ["public_modules"]
