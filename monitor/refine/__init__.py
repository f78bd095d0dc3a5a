"""The refining pass: a day's sources located together, with station terms and wrong clocks."""
