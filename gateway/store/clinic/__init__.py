"""What is kept for patients. Each function works in the transaction of the connection it gets.

`assignments` gives a device's wearing to one of the `patients`. New strides mark walks and days
`stale`, the clinic makes their `summaries` again, and those may raise `alerts` for the `webhooks`.
"""
