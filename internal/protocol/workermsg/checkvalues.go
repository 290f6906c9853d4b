package workermsg

// The search for values that a cache shares and a caller has changed. It is for development and tests.
const (
	// EnvCheckValues turns the search on in each worker whose environment sets it to 1 or true.
	EnvCheckValues = "PRONG_CHECK_VALUES"
	// ChangedValue is the message of the error that such a worker logs. Its attributes are cache, key and type.
	ChangedValue = "a caller changed a value that the cache shares with all its callers: copy the value before changing it"
)
