"""A checked day: contracts, marks, members, scenarios and histories, and what each needs of the tables."""
