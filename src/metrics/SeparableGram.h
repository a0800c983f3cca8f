#ifndef brainwarp_SeparableGram_h
#define brainwarp_SeparableGram_h

#include "brainwarp/core/Domain.h"
#include "brainwarp/core/SeparableOperator.h"

namespace itk::brainwarp
{
/** Some columns of a design matrix that has a row for each voxel: an image times each of a set of separable functions.
 */
struct Columns
{
  static constexpr int Unused = -1;

  /** One past the last of these columns. */
  int End() const { return 1 + *std::max_element(places.begin(), places.end()); }

  const ScalarVolume * image;
  SeparableOperator::Matrices functions; ///< Along each axis, with a row for each voxel.
  std::vector<int> places;               ///< The column of each product, x fastest, or Unused.
};

/** The polynomials 1, x, y and z, in coordinates that go from -1 to 1 across the grid, in columns from `first`. */
Columns LinearColumns(const ScalarVolume & image, const Grid & grid, int first);

/** The image itself, in one column. */
Columns PlainColumn(const ScalarVolume & image, int place);

/** A^T W A without forming A, by the fast algorithm of Ashburner and Friston (2003), figure 3.5: the block of two sets
 * of columns is their images' product, contracted along one axis after another with the products of their functions. */
vnl_matrix<double> SeparableGram(const std::vector<Columns> & sets, const ScalarVolume & weight, const Domain & domain);
} // namespace itk::brainwarp

#endif
