#ifndef brainwarp_kernels_Products_h
#define brainwarp_kernels_Products_h

#include <array>
#include <cstddef>

// Sums of products in doubles, where floats would cancel. Rows are padded as in Lanes.h.
namespace itk::brainwarp::kernels
{
/** out[i] = sum over t < count of weights[t] matrix[t stride + i]. */
void RowTimesMatrix(
  const double * weights, int count, const double * matrix, std::ptrdiff_t stride, double * out, int n);

/** A thin-plate spline at the points start + i step. */
struct ThinPlateJob
{
  int dimension;
  int count;
  const double * centres; ///< Three coordinates each.
  const double * weights; ///< A vector for each centre, then for the constant, and then for each coordinate.
  std::array<double, 3> start;
  std::array<double, 3> step;
};

/** The kernel is r^2 log r in 2-D, and -r in 3-D. */
void ThinPlateRow(const ThinPlateJob & job, float * const * out, int n);
} // namespace itk::brainwarp::kernels

#endif
