"""What a state folder holds beside its messages, and what is made from it."""
