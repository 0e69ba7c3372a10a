"""A second decoder of read archives, which follows docs/archive-format.md and shares no code with the package."""

import bz2
import io
import json
import math
import struct
import zlib
from collections import defaultdict

LETTERS = b"ACTG"
LOGITS = [math.floor(256 * math.log((i + 0.5) / (4095.5 - i)) + 0.5) for i in range(4096)]
CHANCES = [math.floor(65536 / (1 + math.exp((2048 - i) / 256)) + 0.5) for i in range(4096)]


class Stream:
    def __init__(self, content):
        self.rest = iter(content[4:])
        self.low, self.high, self.value = 0, 2**32 - 1, int.from_bytes(content[:4], "big")
        self.counters = defaultdict(lambda: (2**21, 0))

    def decide(self, chance):
        middle = self.low + ((self.high - self.low) * chance >> 16)
        bit = int(self.value <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = (self.low << 8) % 2**32, (self.high << 8 | 255) % 2**32
            self.value = (self.value << 8 | next(self.rest)) % 2**32
        return bit

    def chance(self, key):
        return self.counters[key][0] >> 6 | 1

    def learn(self, key, bit):
        p, n = self.counters[key]
        rate = 65536 // (n + 2)
        self.counters[key] = p + ((2**22 - 1 - p) * rate >> 16) if bit else p - (p * rate >> 16), min(n + 1, 1023)

    def bit(self, *key):
        bit = self.decide(self.chance(key))
        self.learn(key, bit)
        return bit

    def tree(self, depth, *key):
        node = 1
        for _ in range(depth):
            node = 2 * node + self.bit(*key, node)
        return node - 2**depth

    def raw(self, depth):
        return sum(self.decide(32768) << shift for shift in reversed(range(depth)))

    def number(self, *key):
        size = self.tree(6, *key, "size")
        if size < 2:
            return size
        learned = min(size - 1, 8)
        rest = size - 1 - learned
        return (2**learned + self.tree(learned, *key, size)) << rest | self.raw(rest)

    def signed(self, *key):
        number = self.number(*key)
        return -(number + 1) // 2 if number % 2 else number // 2


def packed(codes):
    return sum(code << 2 * age for age, code in enumerate(reversed(codes)))


class Letters:
    def __init__(self, stream):
        self.stream, self.history, self.slots = stream, [], {}
        self.current, self.copy, self.run, self.misses = [], 0, 0, 0

    def append(self, code):
        self.history.append(code)
        self.current.append(code)
        hashed = packed(self.current[-13:]) * 0x9E3779B1 % 2**32
        if len(self.current) < 13 or hashed >> 30:
            return 0
        place, check = self.slots.get(hashed >> 9, (0, 0))
        self.slots[hashed >> 9] = len(self.history), hashed >> 4 & 31
        return place if check == hashed >> 4 & 31 else 0

    def next(self, is_tag=False):
        if is_tag and len(self.current) < 16:
            key = "prefix", packed([1, *self.current]) * 0x9E3779B1 % 2**32 >> 14
        elif self.copy:
            key = "copied", min(self.run // 2, 15), min(self.misses.bit_count(), 3), self.history[self.copy]
        else:
            key = "plain", packed(self.current[-4:])
        code = self.stream.tree(2, *key)
        if self.copy:
            missed = code != self.history[self.copy]
            self.misses, self.run = (2 * self.misses + missed) % 2**16, 0 if missed else self.run + 1
            self.copy = 0 if self.misses.bit_count() > 6 else self.copy + 1
        earlier = self.append(code)
        if earlier and earlier != self.copy and (not self.copy or self.run < 13):
            agreed = 0
            while agreed < min(earlier, 32) and self.history[earlier - 1 - agreed] == self.history[-1 - agreed]:
                agreed += 1
            if agreed >= 13:
                self.copy, self.run, self.misses = earlier, agreed, 0
        return code

    def end(self):
        sequence, self.current = self.current, []
        for code in reversed(sequence):
            self.append(code ^ 2)
        self.current, self.copy = [], 0


def read_islands(stream, count, store):
    letters, end = Letters(stream), 0
    for _ in range(count):
        first = end + stream.number("gap")
        end = first + stream.number("size")
        store.update({position: letters.next() for position in range(4 * first, 4 * end)})
        letters.end()


def read_lengths(stream, count, width):
    lengths = [0] * width
    for i in range(count):
        lengths.append(stream.number("length", i % width) if stream.bit("changed", i % width) else lengths[-width])
    return lengths[width:]


def read_names(stream, count, width):
    last, kinds = defaultdict(lambda: (b"", 0)), defaultdict(int)
    for i in range(count):
        name = b""
        for field in range(48):
            column = i % width, field
            kind = kinds[column] = stream.tree(3, "kind", column, kinds[column])
            if kind == 5:
                break
            if kind == 1:
                last[column] = last[i % width - 1, field]
            elif kind in (2, 3):
                value = last[column][1] + stream.signed("step", column) if kind == 2 else stream.number("value", column)
                digits = len(str(value))
                if stream.bit("padded", column, len(last[column][0]) == digits):
                    digits = stream.tree(5, "digits", column)
                last[column] = b"%0*d" % (digits, value), value
            elif kind == 4:
                text = [0]
                for _ in range(stream.number("length", column)):
                    text.append(stream.tree(8, "letter", text[-1]))
                last[column] = bytes(text[1:]), -1
            name += last[column][0]
        yield name


def read_qualities(stream, lengths, has_qualities, width):
    alphabet = [stream.raw(8) for _ in range(stream.raw(8) + 1)]
    weights = defaultdict(lambda: [24000] * 3)

    def mixed(contexts, node):
        logits = [LOGITS[stream.chance((context, node)) >> 4] for context in contexts]
        total = sum(logit * weight for logit, weight in zip(logits, weights[node], strict=True))
        chance = CHANCES[max(-2048, min(2047, total >> 16)) + 2048]
        bit = stream.decide(chance)
        for i, context in enumerate(contexts):
            weights[node][i] += (logits[i] * (65536 * bit - chance) + 65536) >> 17
            stream.learn((context, node), bit)
        return bit

    for read, length in enumerate(lengths):
        text, r1, r2, r3, level, unrest = bytearray(), 0, 0, 0, 0, 0
        for i in range(length if has_qualities[read] else 0):
            contexts = [
                (0, r1, r2, min(r3.bit_length(), 3)),
                (1, min(i, 127), read % width % 2, r1),
                (2, min(level >> 4, 63), min((unrest >> 3).bit_length(), 7), min(r1, 31)),
            ]
            size, value = 0, 1
            while size < len(alphabet).bit_length() - 1 and mixed(contexts, size):
                size += 1
            for _ in range(size):
                value = 2 * value + mixed(contexts, (size, value))
            text.append(alphabet[value - 1])
            rank = min(value - 1, 63)
            level += (32 * rank - level) >> 2
            unrest += (32 * abs(rank - r1) - unrest) >> 4
            r1, r2, r3 = rank, r1, r2
        yield bytes(text) if has_qualities[read] else None


def read_sequence(stream, letters, slot, length, qualities, reference):
    has_rare, is_rare, rare = stream.bit("has rare", slot), 0, 0
    misses, recent, any_miss, text = 0, 0, 0, bytearray()
    for i in range(length):
        quality = 64 if qualities is None else max(0, min(63, qualities[i] - 33))
        is_rare = has_rare and stream.bit("is rare", quality, is_rare)
        if is_rare:
            rare = stream.tree(8, "rare", rare)
        elif reference is None:
            code = letters.next(length <= 32)
        else:
            code = reference[i]
            state = 2 * min(misses.bit_count(), 5) + misses % 2 if misses else any_miss
            if stream.bit("differs", 64 + min(i // 4, 31) if qualities is None else quality, state):
                code, any_miss = stream.tree(2, "instead", state >= 6, reference[i], recent), 1
            misses, recent = (2 * misses + (code != reference[i])) % 2**12, (4 * recent + code) % 16
        text.append(rare if is_rare else LETTERS[code])
    if reference is None:
        letters.end()
    return bytes(text)


def read_bases(stream, lengths, qualities, width, store, header):
    letters, previous, depth = Letters(stream), 0, (4 * header["store_bytes"] - 1).bit_length()
    for read, length in enumerate(lengths):
        slot, reference = read % width, None
        if slot == 0:
            anchor = anchor_strand = None
        if stream.bit("placed", slot, anchor is not None):
            strand = stream.bit("strand", slot, anchor_strand)
            if anchor is not None:
                position = anchor + (-1) ** anchor_strand * stream.signed("offset", slot % 2, anchor_strand ^ strand)
            elif "order" in header["dropped"]:
                position = previous = previous + stream.signed("step")
            else:
                rest = max(0, depth - 18)
                position = stream.tree(depth - rest, "cell") << rest | stream.raw(rest)
            if anchor is None:
                anchor, anchor_strand = position, strand
            reference = [store[position + i] ^ 2 * strand for i in range(length)][:: (-1) ** strand]
        yield read_sequence(stream, letters, slot, length, qualities[read], reference)


def spell(name, bases, qualities, style):
    if style & 1:
        return [b">" + name, bases]
    return [b"@" + name, bases, b"+" + name * bool(style & 4), qualities or b"I" * len(bases)]


def read_block(payload, header, store, before):
    source, files, dropped = io.BytesIO(payload), len(header["files"]), header["dropped"]
    kind, fragments, _, islands, _ = struct.unpack("<BIIII", source.read(17))
    stated = [struct.unpack("<BII", source.read(9)) for _ in range(files)]
    parts = [source.read(int.from_bytes(source.read(4), "little")) for _ in range(5 * kind + files)]
    if kind == 0:
        return fragments, [bz2.decompress(part) for part in parts]
    width = 2 if header["interleaved"] else files
    count, styles = fragments * width, [style for style, _, _ in stated]
    read_islands(Stream(parts[0]), islands, store)
    lengths = read_lengths(Stream(parts[1]), count, width)
    names, qualities = [b"%d" % (before + read // width + 1) for read in range(count)], [None] * count
    if "names" not in dropped:
        names = list(read_names(Stream(parts[2]), count, width))
    if "qualities" not in dropped:
        has_qualities = [not styles[read % files] & 1 for read in range(count)]
        qualities = list(read_qualities(Stream(parts[3]), lengths, has_qualities, width))
    reads = list(
        zip(names, read_bases(Stream(parts[4]), lengths, qualities, width, store, header), qualities, strict=True)
    )
    texts = [
        (b"\r\n" if style & 2 else b"\n").join(line for read in reads[file::files] for line in spell(*read, style))
        + parts[5 + file]
        for file, style in enumerate(styles)
    ]
    assert [(len(text), zlib.crc32(text)) for text in texts] == [entry[1:] for entry in stated]
    return fragments, texts


def frames(archive):
    """The kind and payload of each frame."""
    source, checksum = io.BytesIO(archive), 0

    def checked(size):
        nonlocal checksum
        checksum = zlib.crc32(content := source.read(size), checksum)
        assert source.read(4) == struct.pack("<I", checksum)
        return content

    assert checked(10) == b"\x89RQZ\r\n\x1a\n\x01\x00"
    while source.tell() < len(archive):
        kind, size = struct.unpack("<cI", checked(5))
        yield kind, checked(size)


def decode(archive):
    """The bytes of each file."""
    (_, first), *blocks, _ = frames(archive)
    header = json.loads(zlib.decompress(first))
    store, before, whole = {}, 0, [b""] * len(header["files"])
    for _, payload in blocks:
        fragments, texts = read_block(payload, header, store, before)
        before, whole = before + fragments, [old + new for old, new in zip(whole, texts, strict=True)]
    for number, file in enumerate(header["files"]):
        if file["carriage_returns"]:
            whole[number] = whole[number].translate(bytes.maketrans(b"\r\n", b"\n\r"))
    return [
        "\ufeff".encode(file["encoding"]) * file["byte_order_mark"]
        + (text if file["encoding"] == "utf-8" else text.decode().encode(file["encoding"]))
        for text, file in zip(whole, header["files"], strict=True)
    ]
