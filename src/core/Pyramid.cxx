#include "brainwarp/core/Pyramid.h"

#include "brainwarp/core/SeparableOperator.h"

namespace itk::brainwarp
{
namespace
{
/** A level keeps this many voxels to a sample, so that interpolating it adds little blur of its own. */
constexpr double Oversampling = 2;

/** Under this ratio of spacings, an axis is left as it is. */
constexpr double LeastCoarsening = 1.25;

/** In sigmas. */
constexpr double GaussianReach = 3.5;

/** Under this, too little of a voxel's surroundings has weight to tell its value. */
constexpr float LeastWeight = 0.01F;

/** The filter's weight at a distance, in voxels. It is a Gaussian, or a tent if the Gaussian is narrower than that. */
double FilterWeight(double distance, double tentReach, double sigma)
{
  constexpr double TentSigmaPerReach = 0.4;
  if (sigma < TentSigmaPerReach * tentReach)
  {
    return std::max(1 - distance / tentReach, 0.0);
  }
  return distance < GaussianReach * sigma ? std::exp(-0.5 * distance * distance / (sigma * sigma)) : 0;
}

struct Coarsening
{
  Grid grid;
  SeparableOperator::Matrices matrices;
  bool changesNothing = true;
};

Coarsening CoarseningOf(const Grid & fine, double spacing, double sigma)
{
  Coarsening result{ fine, {} };
  AffineMap toFine;
  for (unsigned int d = 0; d < 3; ++d)
  {
    const bool isAxis = d < fine.dimension;
    const double ratio = isAxis ? spacing / fine.Spacing(d) : 1;
    const double tentReach = ratio < LeastCoarsening ? 1 : ratio;
    const double sigmaVoxels = isAxis ? sigma / fine.Spacing(d) : 0;
    const double step = tentReach / Oversampling < LeastCoarsening ? 1 : tentReach / Oversampling;
    const int last = fine.size[d] - 1;
    const int size = static_cast<int>(std::floor(last / step + 1e-6)) + 1;
    toFine.matrix(d, d) = step;
    toFine.offset[d] = (last - (size - 1) * step) / 2;
    result.grid.size[d] = size;
    result.changesNothing = result.changesNothing && tentReach == 1 && sigmaVoxels == 0;

    vnl_matrix<double> & matrix = result.matrices[d];
    matrix.set_size(size, fine.size[d]);
    for (int i = 0; i < size; ++i)
    {
      for (int j = 0; j <= last; ++j)
      {
        matrix(i, j) = FilterWeight(std::abs(toFine.offset[d] + i * step - j), tentReach, sigmaVoxels);
      }
      matrix.scale_row(i, 1 / matrix.get_row(i).sum());
    }
  }
  result.grid.toPhysical = fine.toPhysical * toFine;
  return result;
}

/** The same level of a copy in which the voxels that are not finite are zero, and have no weight. */
MaskedImage LevelWithoutGaps(const GridImage & image, const ScalarVolume & weight, double spacing, double sigma)
{
  GridImage finite{ image.grid, image.values.Copy() };
  ScalarVolume finiteWeight(image.grid.size);
  Domain::Whole(image.grid.size).ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      if (std::isfinite(*image.values.At(i)))
      {
        *finiteWeight.At(i) = weight ? *weight.At(i) : 1;
      }
      else
      {
        *finite.values.At(i) = 0;
      }
    }
  });
  return PyramidLevel(finite, finiteWeight, spacing, sigma);
}
} // namespace

MaskedImage PyramidLevel(const GridImage & image, const ScalarVolume & weight, double spacing, double sigma)
{
  if (!IsFinite(image.values))
  {
    return LevelWithoutGaps(image, weight, spacing, sigma);
  }
  const Coarsening coarsening = CoarseningOf(image.grid, spacing, sigma);
  if (coarsening.changesNothing)
  {
    return { image.grid, image.values.Copy(), weight ? weight.Copy() : ScalarVolume() };
  }
  const SeparableOperator filter(coarsening.matrices);
  const auto filtered = [&](const ScalarVolume & fine) {
    ScalarVolume coarse(coarsening.grid.size);
    filter.Apply(fine, coarse);
    return coarse;
  };
  ScalarVolume values = filtered(image.values);
  if (!weight)
  {
    return { coarsening.grid, std::move(values), {} };
  }

  // Normalized convolution: the filtered product over the filtered weight.
  ScalarVolume product(image.grid.size);
  Domain::Whole(image.grid.size).ForEachRow([&](const Row & row) {
    const float * first = image.values.At(row.offset);
    std::transform(first, first + row.n, weight.At(row.offset), product.At(row.offset), std::multiplies<>());
  });
  const ScalarVolume weighted = filtered(product);
  ScalarVolume share = filtered(weight);
  Domain::Whole(coarsening.grid.size).ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      if (*share.At(i) > LeastWeight)
      {
        *values.At(i) = *weighted.At(i) / *share.At(i);
      }
    }
  });
  return { coarsening.grid, std::move(values), std::move(share) };
}
} // namespace itk::brainwarp
