from .static import StaticPathway as StaticPathway
