"""The Beam transforms around the batcher and the colorer. Only this folder imports Beam when it is imported."""
