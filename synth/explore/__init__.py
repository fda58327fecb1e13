"""Studies that make many designs: tuning a target, sizing a fleet and sweeping a problem."""
