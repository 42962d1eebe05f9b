from mcs_relpose_ros.window._factor cimport Factor, System
from mcs_relpose_ros.window._records cimport Landmark, Motion, Mount, Sighting
from mcs_relpose_ros.window._sighting cimport COLUMNS, Exposure

cdef enum:
    MAX_ROWS_IN_USE = 12

cdef struct Eliminated:    # a landmark's 3x3 block is L L', and its gradient g
    int slot
    double basis[2][3]     # in which the direction changes
    double factor[6]       # L by rows, with the diagonal inverted
    double step[3]
    double direction[3]    # before the step
    double inverse_range
    double pull            # the weight with which the range is drawn to the typical one

cdef struct View:          # one camera of one frame
    Exposure exposure
    int used               # of the Jacobian's columns
    bint packed            # the sweep's columns stand in for the mount's, which are held
    int columns[COLUMNS]   # of each in the system, or -1
    double normal[COLUMNS * COLUMNS]
    double gradient[COLUMNS]

cdef class Bundle(Factor):
    cdef object state, memory
    cdef double[::1] coupling
    cdef const double* values
    cdef Motion* motions
    cdef Mount* mounts
    cdef Landmark* landmarks
    cdef const int* cameras
    cdef Sighting* sightings
    cdef Eliminated* parts
    cdef View* views
    cdef int rows[MAX_ROWS_IN_USE]
    cdef int slots, camera_count, row_count, selected, span, leaving
    cdef public double noise, loss, typical, spread, beyond
    cdef int reserve(self, int size) except -1
    cdef void prepare(self, System* system) noexcept nogil
    cdef double gather(self, Eliminated* part, int begin, int end, double* block, double* coupling,
                       bint direct) noexcept nogil
    cdef void eliminate(self, Eliminated* part, const double* block, double* coupling) noexcept nogil
    cdef void complement(self, const double* coupling, double sign, System* system) noexcept nogil
    cdef void follow(self, const double* step) noexcept nogil
    cdef void move(self, double share) noexcept nogil
