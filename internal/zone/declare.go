package zone

import "fmt"

// A client declares its spaces and its words in variables of its package. The numbers and names are
// stored, so it picks them itself, and a program in which two have picked the same does not start.
var (
	takenSpaces = map[Space]bool{
		Dict: true, Locks: true, spaceNames: true, spacePieces: true, spaceEvents: true, spaceRates: true, spaceSlots: true, spaceChannels: true,
	}
	takenWords = map[string]bool{"p": true} // a stored zone may have a word of that name
)

// DeclareSpace takes a space below 16 in every zone. Of these, only space 2 can hold locks.
func DeclareSpace(number Space) Space {
	if takenSpaces[number] || number >= firstNamed {
		panic(fmt.Sprintf("zone: the space %d is taken", number))
	}
	takenSpaces[number] = true
	return number
}

// A WordName tells the words of one space apart, and ends their keys. It is their version too: a word
// with another meaning takes another name.
type WordName struct{ suffix string }

// DeclareWord takes a name for words. None has two bytes, which would give the key of a tagPage.
func DeclareWord(name string) WordName {
	if takenWords[name] || len(name) == 2 {
		panic(fmt.Sprintf("zone: the word %q is taken", name))
	}
	takenWords[name] = true
	return WordName{name}
}
