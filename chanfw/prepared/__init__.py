"""A model on a link: the one object that answers every route, and the contracts that give it."""
