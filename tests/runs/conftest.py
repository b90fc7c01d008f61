from tiling_fixtures import contents, scene, solves, source

__all__ = ["contents", "scene", "solves", "source"]
