"""From a model and its events to draws: the Stan sources, the engines, the pilot and the chains."""
