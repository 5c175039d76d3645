package scan

import "encoding/binary"

// guess is the text that last came in some place, from a brace or comma up to a
// colon. Venues repeat their keys in one order, and comparing with a guess is less
// work than reading a key. After a wrong guess the key is read as usual.
type guess struct {
	text [guessSize]byte
	size uint8
	then place
}

// place is a hash of the last key in its high byte, and of the last two in its low one.
type place uint16

type guesses [256]guess

const guessSize = 24

// guessMasks[guessSize-n:] starts with n bytes of ones.
var guessMasks = [256]byte{
	255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255,
	255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255,
}

func word(b []byte) uint64 { return binary.LittleEndian.Uint64(b) }

// Object enters an object, and reports whether it has a first member.
func (s *Scanner) Object() bool { return s.next('{') }

// Member moves to the next member, or leaves the object and reports false.
func (s *Scanner) Member() bool { return s.next(',') }

func (s *Scanner) next(lead byte) bool {
	data, pos := s.data, s.pos
	if uint(pos) >= uint(len(data)) || data[pos] != lead {
		if lead == ',' && uint(pos) < uint(len(data)) && data[pos] == '}' {
			s.pos++
			return false
		}
		return s.read(lead)
	}
	if s.guesses == nil {
		return s.read(lead)
	}
	g := &s.guesses[uint8(s.place)]
	end := pos + int(g.size)
	if len(data)-pos >= guessSize {
		rest, mask := data[pos:pos+guessSize], guessMasks[(guessSize-g.size)%32:]
		if (word(rest)&word(mask)^word(g.text[:]))|(word(rest[8:])&word(mask[8:])^word(g.text[8:]))|(word(rest[16:])&word(mask[16:])^word(g.text[16:])) != 0 || g.size == 0 {
			return s.learn(g, lead)
		}
	} else if g.size == 0 || end > len(data) || string(data[pos:end]) != string(g.text[:g.size]) {
		return s.learn(g, lead)
	}
	s.Key, s.pos, s.place = data[pos+2:end-2], end, g.then
	return true
}

// learn reads a key, and makes it the guess if it is written in the plain way.
func (s *Scanner) learn(g *guess, lead byte) bool {
	start := s.pos
	if !s.read(lead) {
		return false
	}
	var hash uint32
	for _, c := range s.Key[:min(len(s.Key), guessSize)] {
		hash = (hash + uint32(c)) * 0x9e3779b1
	}
	id := place(hash >> 24)
	s.place = id<<8 | (id+s.place>>8*37)&255
	if text := s.data[start:s.pos]; len(text) <= guessSize && len(text) == len(s.Key)+4 && string(text[2:len(text)-2]) == string(s.Key) {
		*g = guess{size: uint8(len(text)), then: s.place}
		copy(g.text[:], text)
	}
	return true
}

// read is next with no guess.
func (s *Scanner) read(lead byte) bool {
	switch c := s.Peek(); {
	case c == lead:
		if s.pos++; lead == ',' || s.Peek() != '}' {
			return s.key()
		}
		s.pos++
	case lead == '{':
		s.mismatch("an object")
	case c == '}':
		s.pos++
	default:
		s.syntax()
	}
	return false
}

func (s *Scanner) key() bool {
	if s.Peek() == '"' {
		if s.Key = s.quoted(); s.Peek() == ':' {
			s.pos++
			return true
		}
	}
	s.syntax()
	return false
}
