#include "filters/HalfwayGrid.h"

#include "brainwarp/metrics/HalfwayComparison.h"

namespace itk::brainwarp
{
namespace
{
/** A spacing within this share of the voxels' own is taken for theirs. */
constexpr double SpacingTolerance = 0.1;

/** What can be compared is looked for on a grid of about this many samples along the fixed image's longest side. */
constexpr double ProbesPerSide = 64;

/** Of the samples from the fixed image's voxels, in voxels. On a voxel the interpolant has a kink, which two nearly
 * equal images would jitter about, and which makes small moves seem larger. Further off they would seem smaller. */
constexpr double SampleOffset = 0.09;

/** The coarsest field has at least this many cells along each axis, so that some of its nodes can move. */
constexpr double FewestCells = 4;

/** More would overflow the kernels' 32-bit offsets long before it fitted in memory. */
constexpr double MostNodes = 1e9;

/** Where some image is not zero and both have weight, in the fixed image's indices. */
IndexBox ComparableBox(const SymmetricProblem & problem)
{
  const Grid & fixed = problem.fixed.GetGrid();
  double longestSide = 0;
  for (unsigned int d = 0; d < fixed.dimension; ++d)
  {
    longestSide = std::max(longestSide, fixed.size[d] * fixed.Spacing(d));
  }
  const double spacing = longestSide / ProbesPerSide;
  Grid probes = fixed;
  AffineMap toFixedIndex;
  for (unsigned int d = 0; d < fixed.dimension; ++d)
  {
    probes.size[d] = std::min(fixed.size[d], static_cast<int>(std::ceil(fixed.size[d] * fixed.Spacing(d) / spacing)));
    toFixedIndex.matrix(d, d) = static_cast<double>(fixed.size[d]) / probes.size[d];
    toFixedIndex.offset[d] = (toFixedIndex.matrix(d, d) - 1) / 2;
  }
  probes.toPhysical = fixed.toPhysical * toFixedIndex;

  std::vector<HalfwayChannel> channels;
  channels.push_back({ PyramidLevel(problem.fixed.channels.front(), problem.fixed.weight.values, 0, 0),
                       PyramidLevel(problem.moving.channels.front(), problem.moving.weight.values, 0, 0), 1, 0 });
  HalfwayComparison comparison(probes, problem.affine, std::move(channels), 1, 1);
  comparison.SelectSamples(nullptr, Identity3(), 0);
  const Domain & comparable = comparison.GetDomain();
  if (comparable.Count() == 0)
  {
    itkGenericExceptionMacro("The images do not overlap where they have weight. Check the affine transform.");
  }
  IndexBox box;
  for (const Block & block : comparable.GetBlocks())
  {
    comparable.ForRowsOf(block, [&](const Row & row) {
      box.Include(toFixedIndex(Vector3(row.x - 0.5, row.y - 0.5, row.z - 0.5)));
      box.Include(toFixedIndex(Vector3(row.x + row.n - 0.5, row.y + 0.5, row.z + 0.5)));
    });
  }
  return box;
}
} // namespace

void IndexBox::Include(const Vector3 & index)
{
  for (unsigned int d = 0; d < 3; ++d)
  {
    first[d] = std::min(first[d], index[d]);
    last[d] = std::max(last[d], index[d]);
  }
}

Vector3 StepsFor(const Grid & image, double spacing)
{
  Vector3 steps(1.0);
  for (unsigned int d = 0; d < image.dimension; ++d)
  {
    const double ratio = spacing / image.Spacing(d);
    steps[d] = std::abs(ratio - 1) < SpacingTolerance ? 1 : ratio;
  }
  return steps;
}

Grid HalfwayGrid(const SymmetricProblem & problem)
{
  const Grid & fixed = problem.fixed.GetGrid();
  const IndexBox box = ComparableBox(problem);
  const Vector3 steps = StepsFor(fixed, problem.spacing);
  const double coarsestCell = 1U << problem.schedule.front().FieldHalvings; // in the finest cells

  Grid grid = fixed;
  AffineMap toFixedIndex;
  double nodes = 1;
  for (unsigned int d = 0; d < fixed.dimension; ++d)
  {
    const double content = (box.last[d] - box.first[d]) / steps[d];
    const double margins = 2 * problem.margin / (fixed.Spacing(d) * steps[d]);
    const double cells = std::max(std::ceil((content + margins) / coarsestCell), FewestCells) * coarsestCell;
    nodes *= cells + 1;
    if (!(nodes < MostNodes))
    {
      itkGenericExceptionMacro("The spacing, " << problem.spacing << ", needs too many nodes. Raise it.");
    }
    grid.size[d] = static_cast<int>(cells) + 1;
    toFixedIndex.matrix(d, d) = steps[d];
    toFixedIndex.offset[d] = std::round((box.first[d] + box.last[d] - cells * steps[d]) / 2) + SampleOffset;
  }
  grid.toPhysical = fixed.toPhysical * toFixedIndex;
  return grid;
}

Grid Halved(const Grid & grid, unsigned int halvings)
{
  const int factor = 1 << halvings;
  Grid halved = grid;
  for (unsigned int d = 0; d < grid.dimension; ++d)
  {
    halved.size[d] = (grid.size[d] - 1) / factor + 1;
    halved.toPhysical.matrix.set_column(d, grid.toPhysical.matrix.get_column(d) * static_cast<double>(factor));
  }
  return halved;
}
} // namespace itk::brainwarp
