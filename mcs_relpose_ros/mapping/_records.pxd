# The records that the map's kernels and NumPy share; records.py has their dtypes. Vectors are in the body's axes.

cdef enum:
    SIDE = 18    # of a stored patch: a template, and a border for its gradients
    LENGTH = 64  # of a descriptor

cdef struct Feature:
    float ray[3]
    float across[3]      # the ray's change from one column of the patch to the next. Rows go along ray x across.
    float inverse_range  # from its camera
    float sigma          # of the inverse range
    int camera
    signed char descriptor[LENGTH]
    unsigned char patch[SIDE * SIDE]

cdef struct Sighting:    # of a place's feature, in a later keyframe
    double ray[3]
    double tangents[6]   # the ray's derivatives by the patch's column and row
    double spread[3]     # xx, xy and yy of its position's covariance, in the patch's samples
    double score         # the patches' correlation; -1 if there is none
    int feature
    int camera
