package wire

// WatchQuery asks whether the values under a prefix have changed.
type WatchQuery struct {
	Prefix string  `query:"prefix" doc:"Matches whole segments."`
	Also   string  `query:"also" doc:"Up to 100 more prefixes or paths, with commas between."`
	Since  string  `query:"since" doc:"The tag of an earlier answer."`
	Wait   float64 `query:"wait" doc:"While the tag equals since, hold the answer back for up to this many seconds, at most 50. On AWS it never waits."`
}

// Watched says how the values under a prefix stand. It gives none of them.
type Watched struct {
	Tag      string  `json:"tag" doc:"Differs whenever a value that the caller may see has changed. Ask for it before you read."`
	Interval float64 `json:"interval" doc:"The seconds to pause before asking again. It is 0 where the server can wait."`
	Spread   float64 `json:"spread" doc:"After a change, delay a restart by a random time of up to this many seconds, so that a fleet does not act as one."`
}
