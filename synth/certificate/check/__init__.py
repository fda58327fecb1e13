"""All that decides a claim, in rational arithmetic. A reviewer starts at `verify`.

Nothing here imports the search for evidence, a solver or the simulator.
"""
