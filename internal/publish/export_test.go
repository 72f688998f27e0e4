package publish

// Serve lets a test bring a session of its own.
var Serve = (*Broadcast).serve
