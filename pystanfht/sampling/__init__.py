"""From a model and its events to draws: the Stan sources, the engines, the screen and the loop."""
