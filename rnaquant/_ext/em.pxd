# One mixture problem and its solver, for every kernel that shares out ambiguous counts.

from libc.stdint cimport int64_t, uint8_t, uint32_t

cdef struct Mixture:
    Py_ssize_t size
    Py_ssize_t class_count
    const int64_t* offsets
    const uint32_t* members  # from 0 to size
    const float* weights
    const double* counts
    const double* unique  # what each member has from classes of its own
    const double* scales  # 1 / effective length
    const double* priors  # added to the counts that steer the shares, never to the result

cdef struct Settings:
    bint variational
    double tolerance
    int max_iterations
    const uint8_t* stop

cdef enum:
    SCRATCH_ROWS = 4


cdef inline Mixture part_of(
    const Mixture* whole, const int64_t* member_bounds, const int64_t* class_bounds
) noexcept nogil:
    """The component that lies between the first two of either bounds."""
    cdef Py_ssize_t member = member_bounds[0], row = class_bounds[0]
    return Mixture(
        member_bounds[1] - member, class_bounds[1] - row, whole.offsets + row, whole.members, whole.weights,
        whole.counts + row, whole.unique + member, whole.scales + member, whole.priors + member,
    )


cdef int solve(const Mixture* mixture, const Settings* settings, double* estimate, double* scratch) noexcept nogil
