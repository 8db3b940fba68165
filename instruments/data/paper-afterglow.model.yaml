# The afterglow of Salafia et al. (2017), who leave out redshift.
model: afterglow-tophat
parameters: {redshift: 0}
