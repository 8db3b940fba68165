# The macronova of Salafia et al. (2017), who leave out redshift.
model: macronova
parameters: {redshift: 0}
