# One row of the table in sightings.py: a landmark's patch in one image. Vectors are in the body's axes.
cdef struct Sighting:
    double pixel[2]
    double warp[4]        # from the template's coordinates to pixels
    double ray[3]
    double tangent[2][3]  # derivatives of the ray by the template's coordinates
    double weight[2][3]   # times a nearby unit ray: its distance from the sighting, in standard deviations
    double pixel_angle
    double inverse_range  # one over the landmark's distance from the camera
