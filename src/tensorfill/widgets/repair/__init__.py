"""The healing brush behind Fill gaps: one result for an image, improved stroke by stroke.

A `state.State` lists the fills that are on show. Each fill is solved from the source alone, so
that it can be erased or undone without touching another. Start at `state`. `session` keeps an
image's states for undo, `display` shows one in the viewer, and `brush` follows the user's strokes.
"""
