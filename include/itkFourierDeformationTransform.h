#ifndef itkFourierDeformationTransform_h
#define itkFourierDeformationTransform_h

#include "itkSeriesTransform.h"

namespace itk
{
/** \class FourierDeformationTransform
 * \brief A periodic displacement, as a real Fourier series over a box.
 *
 * With t from 0 to 1 across the box, the functions along an axis are 1, sqrt(2) cos(2 pi t), sqrt(2) sin(2 pi t),
 * sqrt(2) cos(4 pi t), ... up to the highest harmonic, which is 3 by default.
 *
 * Initialize a metric that holds the transform again after changing the box or the harmonics. One object serves one
 * thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT FourierDeformationTransform : public SeriesTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(FourierDeformationTransform);

  using Self = FourierDeformationTransform;
  using Superclass = SeriesTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(FourierDeformationTransform, SeriesTransform);

  using SizeType = typename Superclass::SizeType;

  /** Along each axis; h harmonics are 2 h + 1 functions. Keeps the functions that stay. */
  void SetNumberOfHarmonics(const SizeType & harmonics)
  {
    SizeType counts;
    for (unsigned int axis = 0; axis < VDimension; ++axis)
    {
      counts[axis] = 2 * harmonics[axis] + 1;
    }
    this->SetCounts(counts);
  }

  SizeType GetNumberOfHarmonics() const
  {
    const SizeType counts = this->GetNumberOfBasisFunctions();
    SizeType harmonics;
    for (unsigned int axis = 0; axis < VDimension; ++axis)
    {
      harmonics[axis] = counts[axis] / 2;
    }
    return harmonics;
  }

protected:
  FourierDeformationTransform() { this->Start(2 * DefaultHarmonics + 1, {}); }
  ~FourierDeformationTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    const auto kindOf = [](unsigned int /*component*/, unsigned int /*axis*/) {
      return brainwarp::AxisBasis::Kind::Fourier;
    };
    return this->MakeSeries(structure, /*own=*/0, kindOf);
  }

private:
  /** As many functions as DCTDeformationTransform has by default. */
  static constexpr double DefaultHarmonics = 3;
};
} // namespace itk

#endif
