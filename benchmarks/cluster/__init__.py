"""Several workers on PostgreSQL and Mosquitto, under shoes that walk at their own pace."""
