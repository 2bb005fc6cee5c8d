"""The usual flaws of a rig, as hypotheses that compete with the curve a(u) for the residual.

`kinds` lists them, `search` weighs their combinations in the linearised model, and `selection` refits with those that
the data show.
"""
