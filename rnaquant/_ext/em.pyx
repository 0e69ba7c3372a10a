"""EM and variational Bayes EM, accelerated by SQUAREM (Varadhan and Roland 2008)."""

import numpy as np

from libc.math cimport exp, sqrt
from libc.stdint cimport int64_t, uint8_t, uint32_t

cdef double TINY = 1e-150  # keeps every class's total above zero


cdef inline double exp_digamma(double x) noexcept nogil:
    cdef double reciprocals = 0, y, inverse
    while x < 7:
        reciprocals += 1 / x
        x += 1
    y = x - 0.5
    inverse = 1 / (y * y)
    y *= 1 + inverse * (1.0 / 24 + inverse * (-37.0 / 5760 + inverse * 10313.0 / 2903040))
    return y * exp(-reciprocals) if reciprocals else y


cdef void step(const Mixture* mixture, bint variational, const double* old, double* new, double* rates) noexcept nogil:
    cdef const uint32_t* members = mixture.members
    cdef const float* weights = mixture.weights
    cdef Py_ssize_t t, c, i
    cdef double total
    for t in range(mixture.size):
        total = old[t] + mixture.priors[t]
        rates[t] = max(TINY, exp_digamma(total) if variational and total > 0 else total) * mixture.scales[t]
        new[t] = 0
    for c in range(mixture.class_count):
        total = 0
        for i in range(mixture.offsets[c], mixture.offsets[c + 1]):
            total += rates[members[i]] * weights[i]
        total = mixture.counts[c] / total
        for i in range(mixture.offsets[c], mixture.offsets[c + 1]):
            new[members[i]] += total * weights[i]
    for t in range(mixture.size):
        new[t] = mixture.unique[t] + new[t] * rates[t]


cdef int solve(const Mixture* mixture, const Settings* settings, double* estimate, double* scratch) noexcept nogil:
    """Improve `estimate` until it settles. Returns the steps taken, negated if it did not settle."""
    cdef Py_ssize_t size = mixture.size, t
    cdef double* first = scratch
    cdef double* second = scratch + size
    cdef double* leap = scratch + 2 * size
    cdef double* rates = scratch + 3 * size
    cdef double change, bend, changes, bends, stride, longest = 2, previous = 0, scale
    cdef int steps = 0
    cdef bint settled
    while steps < settings.max_iterations and not settings.stop[0]:
        step(mixture, settings.variational, estimate, first, rates)
        step(mixture, settings.variational, first, second, rates)
        steps += 2
        changes = bends = 0
        settled = True
        for t in range(size):
            change, bend = first[t] - estimate[t], second[t] - 2 * first[t] + estimate[t]
            scale = 1 / (second[t] + 1)  # counts vary as Poisson, so large ones must not set the stride
            changes += change * change * scale
            bends += bend * bend * scale
            settled &= change * change * scale <= settings.tolerance * settings.tolerance
        if settled:
            for t in range(size):
                estimate[t] = second[t]
            return steps
        if previous and changes > previous:
            longest = max(2, longest / 4)
        previous = changes
        stride = max(1, min(longest, sqrt(changes / bends))) if bends else longest
        if stride == longest:
            longest *= 2
        for t in range(size):
            change, bend = first[t] - estimate[t], second[t] - 2 * first[t] + estimate[t]
            # A count that reached zero could never come back.
            leap[t] = max(0.5 * second[t], estimate[t] + 2 * stride * change + stride * stride * bend)
        step(mixture, settings.variational, leap, estimate, rates)
        steps += 1
    return -steps


def solve_components(
    layout, const double[::1] counts, const double[::1] unique, const double[::1] scales, const double[::1] priors,
    double[::1] estimate, Py_ssize_t first, Py_ssize_t end, bint variational, double tolerance, int max_iterations,
    const uint8_t[::1] stop,
):
    """Solve components `first` to `end` of a Components in place. Returns how many did not settle."""
    cdef const int64_t[::1] class_bounds = layout.class_bounds, bounds = layout.member_bounds, offsets = layout.offsets
    cdef const uint32_t[::1] members = layout.members
    cdef const float[::1] weights = layout.weights
    cdef double[::1] scratch = np.empty(SCRATCH_ROWS * (bounds[end] - bounds[first]) + 1)
    cdef Settings settings = Settings(variational, tolerance, max_iterations, &stop[0])
    if first == end:
        return 0
    cdef Mixture mixture, whole = Mixture(
        0, 0, &offsets[0], &members[0], &weights[0], &counts[0], &unique[0], &scales[0], &priors[0]
    )
    cdef Py_ssize_t component, at, unsettled = 0
    with nogil:
        for component in range(first, end):
            at = bounds[component]
            mixture = part_of(&whole, &bounds[component], &class_bounds[component])
            unsettled += solve(&mixture, &settings, &estimate[at], &scratch[0]) <= 0
    return unsettled


cdef inline uint32_t root_of(uint32_t[::1] parents, uint32_t target) noexcept nogil:
    while parents[target] != target:
        parents[target] = parents[parents[target]]
        target = parents[target]
    return target


def component_roots(const int64_t[::1] offsets, const uint32_t[::1] targets, Py_ssize_t size):
    """For each target, the least target that classes connect it with."""
    roots = np.arange(size, dtype=np.uint32)
    cdef uint32_t[::1] parents = roots
    cdef Py_ssize_t c, i
    cdef uint32_t one, two
    with nogil:
        for c in range(offsets.shape[0] - 1):
            for i in range(offsets[c] + 1, offsets[c + 1]):
                one, two = root_of(parents, targets[i - 1]), root_of(parents, targets[i])
                parents[max(one, two)] = min(one, two)
        for i in range(size):
            parents[i] = parents[parents[i]]
    return roots


def gather_classes(
    const int64_t[::1] offsets, const uint32_t[::1] targets, const double[::1] weights, const int64_t[::1] order,
    const uint32_t[::1] numbers,
):
    """The offsets, members and weights of the classes in `order`, with targets renumbered by `numbers`."""
    new_offsets = np.concatenate([[0], np.cumsum(np.diff(offsets)[order])]).astype(np.int64)
    size = new_offsets[order.shape[0]]
    members, shares = np.empty(size, np.uint32), np.empty(size, np.float32)
    cdef uint32_t[::1] member_view = members
    cdef float[::1] share_view = shares
    cdef Py_ssize_t c, i, at = 0
    with nogil:
        for c in range(order.shape[0]):
            for i in range(offsets[order[c]], offsets[order[c] + 1]):
                member_view[at], share_view[at] = numbers[targets[i]], max(weights[i], 1e-30)
                at += 1
    return new_offsets, members, shares
