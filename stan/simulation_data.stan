// The spells at risk in which simulation.stan draws a trial. A fit has none.
int<lower=0> n_spells;
array[n_spells] int<lower=1, upper=N> spell_subject;
vector<lower=0>[n_spells] spell_lag;   // the days before its time at risk really begins
vector<lower=0>[n_spells] spell_days;  // the days after which it ends
int<lower=0, upper=1> is_stationary;   // 0 if a spell starts as if at an event
real<lower=0> gap_unit;                // each gap is rounded to this; 0 for no rounding
int<lower=0> most_events;              // a spell is followed no further than this
int<lower=0> event_room;               // the most days of events that are written out
