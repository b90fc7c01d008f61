"""Give a plain fill the detail and the grain of the data. It follows any method.

Start at `stage`, which goes through the `planes`. A gap takes its detail from `neighbours` that are
moved onto it, or else from similar `patches`; `donors` chooses. `mixing` blends that into the fill
in octave `bands`, with new `grain`. `filling` is the way in.
"""

from tensorfill.texture.filling import add_texture, check_dtype, textured

VISIBLE = 0.2  # a fill that lacks more of the fine detail looks smooth

__all__ = ["VISIBLE", "add_texture", "check_dtype", "textured"]
