"""Files written for people and other systems."""
