// The oracle answers questions with Go's own libraries. It reads a JSON array of questions from standard input and
// writes an array of answers. Bytes, and text that need not be UTF-8, travel as hex.
package main

import (
	"encoding/hex"
	"encoding/json"
	"log"
	"os"
)

type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return []byte(hex.EncodeToString(b)), nil }

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.DecodeString(string(text))
	return err
}

// A question sets the fields that its operation reads.
type question struct {
	Text, Name                                        string
	List, Others                                      []string
	Bytes, Key, Overlay, Signature, Nonce, Chequebook hexBytes
	Code                                              uint64
	Network                                           uint64 `json:",string"`
	Length                                            int
	Timestamp, Existing, Now                          int64
}

type answer = map[string]any

var operations = map[string]func(question) answer{}

// refusal is a library's "no". Any other panic is a fault of the oracle, and ends it.
type refusal struct{ error }

func check(err error) {
	if err != nil {
		panic(refusal{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func ask(operation func(question) answer, q question) (result answer) {
	defer func() {
		if thrown := recover(); thrown != nil {
			if _, isRefusal := thrown.(refusal); !isRefusal {
				panic(thrown)
			}
			result = nil
		}
	}()
	return operation(q)
}

func main() {
	operation, known := operations[os.Args[1]]
	if !known {
		log.Fatalf("unknown operation %q", os.Args[1])
	}
	var questions []question
	if err := json.NewDecoder(os.Stdin).Decode(&questions); err != nil {
		log.Fatal(err)
	}
	answers := make([]answer, len(questions))
	for i, q := range questions {
		answers[i] = ask(operation, q)
	}
	check(json.NewEncoder(os.Stdout).Encode(answers))
}
