#ifndef brainwarp_kernels_Rows_h
#define brainwarp_kernels_Rows_h

#include <array>

// Linear operations on rows. See Lanes.h for the padding that all kernels need.
namespace itk::brainwarp::kernels
{
/** out[i] = sum over t < count of weights[t] rows[t][i]. `out` may be rows[0]. */
void WeightedSum(const float * const * rows, const float * weights, int count, float * out, int n);

/** out[i] = sum over t < taps of weights[t RoundUp(n) + i] in[first[i] + t]. */
void BandedProduct(const float * in, const int * first, const float * weights, int taps, float * out, int n);

/** The sum of a[i] b[i]. */
double DotProduct(const float * a, const float * b, int n);

/** The sums of row[i] and of i row[i]. */
std::array<double, 2> Moments(const float * row, int n);
} // namespace itk::brainwarp::kernels

#endif
