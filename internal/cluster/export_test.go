package cluster

// PlaceKey lets a test put back an earlier place, which is what the next relay
// finds when the last was killed between acting and recording.
const PlaceKey = placeKey
