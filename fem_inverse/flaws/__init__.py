"""The usual flaws of a rig, as hypotheses that compete with the curve a(u) for the residual.

`kinds` lists them, `search` weighs their combinations in the linearised model, `proposals` picks the promising ones,
and `selection` refits with them.
"""
