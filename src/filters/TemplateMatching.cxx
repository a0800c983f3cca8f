#include "brainwarp/filters/TemplateMatching.h"

#include "brainwarp/transforms/Placing.h"
#include "filters/MatchingFeatures.h"
#include "filters/WindowSums.h"

namespace itk::brainwarp
{
namespace
{
using Kind = kernels::Term::Kind;
using View = Summand::View;

/** Of images scaled to [0, 1]. Flatter windows count as uncorrelated. */
constexpr float VarianceFloor = 1e-4F;

// A shift must win by more than the running sums' rounding. That of a plain sum grows with the window's voxels.
constexpr float CorrelationMargin = 1e-3F;
constexpr float SquaredDifferenceMarginPerVoxel = 3e-7F;
constexpr float FeatureMarginPerVoxel = 1e-4F;

/** The summands that every similarity has. Those of each shift follow them. */
enum SharedSummand
{
  Voxels,
  VoxelsInside,
  FixedValues,
  FixedSquares,
  SharedSummands
};

/** The moving image on the grid with one more voxel all round, so that each shift is a view of it. */
class WarpedImage
{
public:
  WarpedImage(const Grid & grid, const MaskedImage & moving, const Model & transform)
    : m_Shifts(kernels::NeighbouringShifts(static_cast<int>(grid.dimension)))
  {
    Grid widened = grid;
    for (unsigned int axis = 0; axis < grid.dimension; ++axis)
    {
      widened.size[axis] += 2;
    }
    widened.toPhysical.offset = grid.Point(-1, -1, grid.dimension == 3 ? -1 : 0);

    m_Values = ScalarVolume(widened.size);
    m_Inside = ScalarVolume(widened.size);
    const Domain whole = Domain::Whole(widened.size);
    Field displacement;
    moving.Sample(Place(transform, widened, whole, displacement), whole, nullptr, m_Values, m_Inside);
  }

  /** The voxel at which a shift's view starts. Shifts are numbered with x fastest. */
  static Size3 StartOf(int shift) { return { shift % 3, shift / 3 % 3, shift / 9 }; }

  int Shifts() const { return m_Shifts; }
  const ScalarVolume & Values() const { return m_Values; }
  View Shifted(int shift) const { return { &m_Values, StartOf(shift) }; }
  View Unshifted() const { return this->Shifted(m_Shifts / 2); }

  /** 1 where the unshifted voxel lands in the moving image and its mask. */
  View Inside() const { return { &m_Inside, this->Unshifted().first }; }

private:
  int m_Shifts;
  ScalarVolume m_Values;
  ScalarVolume m_Inside;
};

/** offset + scale values, on a grid of that size. */
ScalarVolume Scaled(const View & view, const Size3 & size, double offset, double scale)
{
  const auto rescale = [low = static_cast<float>(offset), width = static_cast<float>(scale)](float value) {
    return low + width * value;
  };
  ScalarVolume result(size);
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    const float * values = view.Row(row.y, row.z);
    std::transform(values, values + row.n, result.At(row.offset), rescale);
  });
  return result;
}

/** One run of template matching. Each similarity has a method, which says what the windows must sum for each shift,
 * and how those sums give its cost. */
class Matcher
{
public:
  Matcher(const Grid & grid,
          const MaskedImage & fixed,
          const MaskedImage & moving,
          const Model & transform,
          const MatchingSettings & settings)
    : m_Grid(grid)
    , m_Settings(settings)
    , m_Fixed{ &fixed.GetValues() }
    , m_FixedRange(fixed.GetRange())
    , m_MovingRange(moving.GetRange())
    , m_Warped(grid, moving, transform)
    , m_Pitch(Layout(grid.size).rowStride)
    , m_WindowVoxels(static_cast<float>(std::pow(2 * settings.radius + 1, grid.dimension)))
  {}

  Matches BySquaredDifference() const
  {
    // The fixed image is brought to the moving one's scale, so that their own units are compared.
    const double offset = (m_FixedRange.low - m_MovingRange.low) / m_MovingRange.width;
    const double scale = m_FixedRange.width / m_MovingRange.width;
    const ScalarVolume fixed = Scaled(m_Fixed, m_Grid.size, offset, scale);
    return this->BySumOf({ Kind::SquaredDifference }, fixed, m_Warped.Values(), SquaredDifferenceMarginPerVoxel);
  }

  Matches ByMutualInformation() const
  {
    const std::vector<float> table = SurpriseTable(*m_Fixed.volume, m_Warped.Unshifted(), m_Warped.Inside());
    const kernels::Term surprise{ Kind::Lookup, table.data(), SurpriseBins };
    return this->BySumOf(surprise, *m_Fixed.volume, m_Warped.Values(), FeatureMarginPerVoxel);
  }

  Matches ByNormalizedGradients() const
  {
    const ScalarVolume fixed = GradientDirections(*m_Fixed.volume, m_Grid.dimension);
    const ScalarVolume moving = GradientDirections(m_Warped.Values(), m_Grid.dimension);
    kernels::Term misalignment{ Kind::Misalignment };
    misalignment.strides = { ComponentStride(fixed), ComponentStride(moving) };
    return this->BySumOf(misalignment, fixed, moving, FeatureMarginPerVoxel);
  }

  Matches ByCorrelation() const
  {
    constexpr int SummandsPerShift = 3;
    std::vector<Summand> summands = this->MakeSharedSummands();
    for (int shift = 0; shift < m_Warped.Shifts(); ++shift)
    {
      const View moving = m_Warped.Shifted(shift);
      summands.push_back({ { Kind::Value }, moving, moving });
      summands.push_back({ { Kind::Product }, moving, moving });
      summands.push_back({ { Kind::Product }, m_Fixed, moving });
    }
    return this->Match(summands, CorrelationMargin, [&](int shift, const Row & row, const float * sums, float * cost) {
      const auto sum = [&](int summand) { return sums + summand * m_Pitch; };
      const int first = SharedSummands + SummandsPerShift * shift;
      kernels::CorrelationCost(
        { sum(Voxels), sum(FixedValues), sum(FixedSquares), sum(first), sum(first + 1), sum(first + 2) }, VarianceFloor,
        cost, row.n);
    });
  }

  /** The caller's function gets both images in their own units. */
  Matches ByCostFunction() const
  {
    const ScalarVolume fixed = Scaled(m_Fixed, m_Grid.size, m_FixedRange.low, m_FixedRange.width);
    std::vector<ScalarVolume> costs;
    for (int shift = 0; shift < m_Warped.Shifts(); ++shift)
    {
      const ScalarVolume moving = Scaled(m_Warped.Shifted(shift), m_Grid.size, m_MovingRange.low, m_MovingRange.width);
      costs.push_back(m_Settings.cost(fixed, moving));
    }
    const auto costOf = [&](int shift, const Row & row, const float * /*sums*/, float * cost) {
      std::copy_n(costs[shift].At(row.offset), row.n, cost);
    };
    return this->Match(this->MakeSharedSummands(), /*margin=*/0, costOf);
  }

private:
  /** Writes a shift's cost along a row, from the row's window sums. */
  using CostOfShift = std::function<void(int shift, const Row & row, const float * sums, float * cost)>;

  /** In the order of SharedSummand. */
  std::vector<Summand> MakeSharedSummands() const
  {
    return { { { Kind::One }, m_Fixed, m_Fixed },
             { { Kind::Value }, m_Warped.Inside(), m_Fixed },
             { { Kind::Value }, m_Fixed, m_Fixed },
             { { Kind::Product }, m_Fixed, m_Fixed } };
  }

  /** For a cost that is the window's sum of one term. `moving` is on the widened grid. */
  Matches BySumOf(const kernels::Term & term,
                  const ScalarVolume & fixed,
                  const ScalarVolume & moving,
                  float marginPerVoxel) const
  {
    std::vector<Summand> summands = this->MakeSharedSummands();
    for (int shift = 0; shift < m_Warped.Shifts(); ++shift)
    {
      summands.push_back({ term, View{ &fixed }, View{ &moving, WarpedImage::StartOf(shift) } });
    }
    const auto costOf = [&](int shift, const Row & row, const float * sums, float * cost) {
      std::copy_n(sums + (SharedSummands + shift) * m_Pitch, row.n, cost);
    };
    return this->Match(summands, m_WindowVoxels * marginPerVoxel, costOf);
  }

  Matches Match(const std::vector<Summand> & summands, float margin, const CostOfShift & costOf) const
  {
    Matches matches{ Field(m_Grid), ScalarVolume(m_Grid.size) };
    SumWindows(m_Grid, m_Settings.radius, summands, [&](const Row & row, const float * sums) {
      const float * voxels = sums + Voxels * m_Pitch;
      const float * voxelsInside = sums + VoxelsInside * m_Pitch;
      std::transform(voxelsInside, voxelsInside + row.n, voxels, matches.overlap.At(row.offset),
                     [](float inside, float all) { return std::clamp(inside / all, 0.0F, 1.0F); });

      thread_local std::vector<float> costs;
      costs.resize(m_Warped.Shifts() * m_Pitch);
      for (int shift = 0; shift < m_Warped.Shifts(); ++shift)
      {
        costOf(shift, row, sums, &costs[shift * m_Pitch]);
      }
      kernels::BestDisplacement(costs.data(), static_cast<int>(m_Pitch), static_cast<int>(m_Grid.dimension), margin,
                                m_Settings.refine, matches.displacement.At(row.offset).data(), row.n);
    });
    return matches;
  }

  const Grid & m_Grid;
  const MatchingSettings & m_Settings;
  View m_Fixed;
  MaskedImage::Range m_FixedRange;
  MaskedImage::Range m_MovingRange;
  WarpedImage m_Warped;
  std::ptrdiff_t m_Pitch; ///< From one row of sums or costs to the next.
  float m_WindowVoxels;
};
} // namespace

Matches MatchTemplates(const Grid & grid,
                       const MaskedImage & fixed,
                       const MaskedImage & moving,
                       const Model & transform,
                       const MatchingSettings & settings)
{
  const Matcher matcher(grid, fixed, moving, transform, settings);
  if (settings.cost)
  {
    return matcher.ByCostFunction();
  }
  switch (settings.similarity)
  {
    case MatchingSettings::Similarity::Correlation: return matcher.ByCorrelation();
    case MatchingSettings::Similarity::MutualInformation: return matcher.ByMutualInformation();
    case MatchingSettings::Similarity::NormalizedGradients: return matcher.ByNormalizedGradients();
    case MatchingSettings::Similarity::SquaredDifference: break;
  }
  return matcher.BySquaredDifference();
}
} // namespace itk::brainwarp
