"""`track`: a filter over time. It works on arrays, and knows nothing of feeders, files or calendars.

A drop's load is its usual load, plus its share of the total's departure from the usual total, plus a departure of its
own. The total and each drop have a Kalman filter of their own (`bank`), over the same states (`states`). The drops'
own departures add up to nothing. Their filters ignore that, and `tracker` puts it back when it hands the round to
`mmse`. For drops that are alike this gives what one joint filter would, at a cost that is linear in drops.
"""
