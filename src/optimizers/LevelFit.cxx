#include "optimizers/LevelFit.h"

#include "kernels/Rows.h"

namespace itk::brainwarp
{
namespace
{
// Lengths, as shares of the functions' support.
constexpr double LargestChange = 0.4; // a function alone folds at about half of its support
constexpr double FirstStep = 0.03;    // the searches lengthen or shorten it as they need

/** About how many times a search visits each voxel, which tells how many threads a wave is worth. */
constexpr std::size_t VisitsPerVoxel = 10;

void Require(bool holds, const char * what)
{
  if (!holds)
  {
    itkGenericExceptionMacro("LocalBasisOptimizer needs " << what << '.');
  }
}

bool IsSmaller(const Footprint & left, const Footprint & right)
{
  if (right.IsEmpty())
  {
    return false;
  }
  return left.IsEmpty() || left.box.Count() < right.box.Count();
}

void AddField(const Field & term, const Domain & domain, Field & sum)
{
  constexpr std::array<float, 2> Ones{ 1, 1 };
  domain.ForEachRow([&](const Row & row) {
    for (unsigned int component = 0; component < sum.grid.dimension; ++component)
    {
      float * out = sum.components[component].At(row.offset);
      const std::array<const float *, 2> rows{ out, term.components[component].At(row.offset) };
      kernels::WeightedSum(rows.data(), Ones.data(), 2, out, row.n);
    }
  });
}
} // namespace

LevelFit::LevelFit(const FieldMetric & metric, const LocalBasisOptimizer & settings)
  : m_Metric(metric)
  , m_Settings(settings)
  , m_Parts(metric.GetMovingModel()->Split())
  , m_Basis(std::dynamic_pointer_cast<const RadialBasis>(m_Parts.inner->GetBasis()))
  , m_Grid(metric.GetComparison().GetGrid())
  , m_Whole(Domain::Whole(m_Grid.size))
  , m_Field(m_Grid)
{
  this->Check();
  m_Parameters = m_Parts.inner->GetTransform().GetParameters();
  m_Basis->MakeRenderer(m_Grid)->Render(m_Parameters.data_block(), m_Whole, m_Field);
  Multiply(m_Grid.toPhysical.Inverse().matrix, m_Whole, m_Field);

  m_Level.count = m_Basis->GetLevels().back().centres.size() * m_Grid.dimension;
  m_Level.first = m_Parameters.size() - m_Level.count;
  this->FormGroups();
}

void LevelFit::Check() const
{
  Require(m_Basis && !m_Basis->GetLevels().empty(), "a CompactRBFTransform with at least one level");
  Require(!m_Parts.outer || m_Parts.outer->AsAffine(), "any initial transform to be linear");
  Require(m_Metric.GetPenalties().AsMembraneWeight().has_value(), "its regularizers to be membrane energies");
  Require(dynamic_cast<const PointwiseSimilarity *>(&m_Metric.GetComparison().GetSimilarity()) != nullptr,
          "squared differences, the correlation ratio or mutual information as its metric");
}

void LevelFit::FormGroups()
{
  // A level that is fitted as a whole is still committed one function at a time.
  const std::size_t groupSize = std::max(m_Settings.GetGroupSize(), 1U);
  m_ParametersPerGroup = groupSize * m_Grid.dimension;

  const auto & [support, centres] = m_Basis->GetLevels().back();
  for (std::size_t begin = 0; begin < centres.size(); begin += groupSize)
  {
    const std::size_t end = std::min(begin + groupSize, centres.size());
    m_Groups.push_back({ support, { centres.data() + begin, centres.data() + end } });
    m_Footprints.emplace_back(m_Groups.back(), m_Grid);
  }
  m_Waves = SortIntoWaves(m_Footprints);

  // The largest footprint is the least cut by the grid's border, so its table serves the most groups.
  const auto largest = std::max_element(m_Footprints.begin(), m_Footprints.end(), IsSmaller);
  if (!largest->IsEmpty())
  {
    m_SharedTable.emplace(m_Basis->GetCubic(), m_Groups[largest - m_Footprints.begin()], largest->box);
  }
}

void LevelFit::FitGroups(const GoOn & goOn)
{
  const Comparison & comparison = m_Metric.GetComparison();
  const AffineMap outer = m_Parts.outer ? m_Parts.outer->AsAffine().value() : AffineMap();
  const double membraneWeight = m_Metric.GetPenalties().AsMembraneWeight().value();

  const auto bestChange = [&](Patch & patch, ParameterRange range) {
    if (!patch.Gather(comparison, outer, membraneWeight))
    {
      return Coefficients(range.count, 0.0);
    }
    return this->Search(
      range, [&](const Coefficients & change, Coefficients * gradient) { return patch.Evaluate(change, gradient); });
  };
  this->ChangeGroups(bestChange, goOn);
}

void LevelFit::FitWholeLevel(const GoOn & goOn)
{
  const RadialBasis lastLevel(m_Grid.dimension, m_Basis->GetCubic(), { m_Basis->GetLevels().back() });
  const auto renderer = lastLevel.MakeRenderer(m_Grid);
  const Matrix3 toCells = m_Grid.toPhysical.Inverse().matrix;
  Field trial(m_Grid);
  Field force(m_Grid);

  const auto objective = [&](const Coefficients & change, Coefficients * gradient) {
    renderer->Render(change.data_block(), m_Whole, trial);
    Multiply(toCells, m_Whole, trial);
    AddField(m_Field, m_Whole, trial);
    if (gradient == nullptr)
    {
      return this->CostOf(trial, nullptr);
    }
    ClearOutside(Domain(), m_Whole, force);
    const double cost = goOn() ? this->CostOf(trial, &force) : 0; // with no force, the search ends
    Multiply(toCells.transpose(), m_Whole, force);
    gradient->fill(0);
    renderer->PullBack(force, m_Whole, gradient->data_block());
    return cost;
  };
  const Coefficients change = this->Search(m_Level, objective);

  // In two halves, as a function alone may squeeze what its neighbours will ease.
  const auto halfOfChange = [&](Patch & /*patch*/, ParameterRange range) {
    return change.extract(range.count, range.first - m_Level.first) / 2.0;
  };
  const auto always = [] { return true; };
  this->ChangeGroups(halfOfChange, always);
  this->ChangeGroups(halfOfChange, always);
}

void LevelFit::Store() const
{
  OptimizerParameters<double> parameters(m_Parameters.size());
  parameters.copy_in(m_Parameters.data_block());
  const_cast<TransformBaseTemplate<double> &>(m_Parts.inner->GetTransform()).SetParameters(parameters);
}

double LevelFit::CostOf(const Field & field, Field * force) const
{
  double cost = m_Metric.GetComparison().Evaluate(m_Parts.outer.get(), field, force);
  const double membraneWeight = m_Metric.GetPenalties().AsMembraneWeight().value();
  if (membraneWeight > 0)
  {
    // Without its volume term, the hyperelastic energy is the membrane energy, and it is vectorised on fields.
    const auto membrane = MakeHyperelasticEnergy(/*shearModulus=*/2, /*bulkModulus=*/0);
    const Domain cells = m_Whole.Trimmed(0, 1, m_Grid.dimension);
    cost += membrane->OfField(field, cells, membraneWeight, force);
  }
  return cost;
}

auto LevelFit::Search(ParameterRange range, BoxSearch::Objective objective) const -> Coefficients
{
  const double support = m_Groups[0].support;
  const double largestChange = LargestChange * support;
  const double largestCoefficient = m_Settings.GetMaximumCoefficient();

  BoxSearch search{ std::move(objective), Coefficients(range.count), Coefficients(range.count), FirstStep * support };
  for (std::size_t k = 0; k < range.count; ++k)
  {
    const double coefficient = m_Parameters[range.first + k];
    search.lower[k] = std::clamp(-largestCoefficient - coefficient, -largestChange, 0.0);
    search.upper[k] = std::clamp(largestCoefficient - coefficient, 0.0, largestChange);
  }
  return m_Settings.GetUseSimplex() ? search.Simplex() : search.SteepestDescent(m_Settings.GetNumberOfLineSearches());
}

void LevelFit::ChangeGroups(const ChangeOfGroup & changeOf, const GoOn & goOn)
{
  for (const std::vector<std::size_t> & wave : m_Waves)
  {
    const std::size_t work = VisitsPerVoxel * wave.size() * m_SharedTable->support.Count();
    ParallelFor(wave.size(), work, [&](std::size_t task) { this->ChangeGroup(wave[task], changeOf); });
    if (!goOn())
    {
      return;
    }
  }
}

void LevelFit::ChangeGroup(std::size_t group, const ChangeOfGroup & changeOf)
{
  const RadialBasis::Level & functions = m_Groups[group];
  const Footprint & footprint = m_Footprints[group];
  std::optional<BasisTable> ownTable;
  if (!m_SharedTable->Serves(functions, footprint.box))
  {
    ownTable.emplace(m_Basis->GetCubic(), functions, footprint.box);
  }
  Patch patch(ownTable ? *ownTable : *m_SharedTable, footprint, m_Field);

  const ParameterRange range{ m_Level.first + group * m_ParametersPerGroup,
                              functions.centres.size() * m_Grid.dimension };
  const Coefficients change = changeOf(patch, range);
  const double part = patch.Commit(change, static_cast<float>(m_Settings.GetMinimumJacobian()));
  for (std::size_t k = 0; k < range.count; ++k)
  {
    m_Parameters[range.first + k] += part * change[k];
  }
}
} // namespace itk::brainwarp
