package value

import "encoding/binary"

// slack past the end of a value lets the decoder copy in wide steps up to its last byte.
const slack = 32

// decode decodes an LZ4 block into all but the last slack bytes of dst, and reports whether it
// is exactly that long.
//
// Libraries make a call for each match in the dictionary, where nearly all of ours lie.
func decode(dst, block, dictionary []byte) bool {
	const more, leastMatch = 15, 4
	type wide = [16]byte
	length, in, out := len(dst)-slack, 0, 0
	for in < len(block) {
		token := int(block[in])
		literals, n := token>>4, token&more+leastMatch
		if in++; literals < more && in+16 <= len(block) {
			*(*wide)(dst[out : out+16]) = *(*wide)(block[in : in+16])
		} else {
			if literals == more {
				literals, in = readLength(block, in, literals)
			}
			if literals > len(block)-in || literals > length-out {
				return false
			}
			if copy(dst[out:], block[in:in+literals]); in+literals+2 > len(block) {
				return in+literals == len(block) && out+literals == length
			}
		}
		in, out = in+literals, out+literals
		distance := int(binary.LittleEndian.Uint16(block[in : in+2]))
		if in += 2; n == more+leastMatch {
			n, in = readLength(block, in, n)
		}
		from, at := dst[:out], out-distance
		if at < 0 {
			from, at = dictionary, at+len(dictionary)
		}
		switch {
		case n > length-out || at < 0 || distance == 0:
			return false
		case n <= slack && at+slack <= len(from):
			to, from := dst[out:out+slack], from[at:at+slack]
			*(*wide)(to) = *(*wide)(from)
			*(*wide)(to[16:]) = *(*wide)(from[16:])
		default:
			// The match may run on from the dictionary into the value, and into itself.
			for done, start := copy(dst[out:out+n], from[at:]), max(out-distance, 0); done < n; {
				done += copy(dst[out+done:out+n], dst[start:out+done])
			}
		}
		out += n
	}
	return false
}

// readLength adds to n the bytes of a length that start at in, and returns where they end.
func readLength(block []byte, in, n int) (_, end int) {
	for in < len(block) && n <= MaxSmall {
		b := block[in]
		if n, in = n+int(b), in+1; b != 0xff {
			break
		}
	}
	return n, in
}
